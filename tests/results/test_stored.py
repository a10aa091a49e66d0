"""Results stored by released versions open whole. tests/stored/write.py wrote the files."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import follow_ups

import otanova
from otanova import OTAnovaError

STORED = Path(__file__).parent.parent / "stored"
FORMAT_1 = pickle.loads((STORED / "format_1_all.pickle").read_bytes())
BY_RELEASE = {
    "0.1.0": FORMAT_1,
    "0.2.0": pickle.loads((STORED / "format_2_all.pickle").read_bytes()),
    "0.3.0": pickle.loads((STORED / "format_3_all.pickle").read_bytes()),
    "0.4.0": pickle.loads((STORED / "format_4_all.pickle").read_bytes()),
}


class PlainUnpickler(pickle.Unpickler):
    """Fails on any class but the public results and numpy's arrays."""

    def find_class(self, module, name):
        assert module.startswith("numpy") or name in otanova.__all__
        return super().find_class(module, name)


def stored_again(result):
    return PlainUnpickler(io.BytesIO(pickle.dumps(result))).load()


@pytest.mark.parametrize("release", BY_RELEASE)
@pytest.mark.parametrize("name", FORMAT_1["fits"])
def test_follow_ups_recompute_what_the_release_gave(name, release):
    fit, notes, expected = BY_RELEASE[release]["fits"][name]
    fit = stored_again(fit)
    for call, found in follow_ups(fit).items():
        np.testing.assert_allclose(found, expected[call], rtol=1e-6, atol=1e-12, err_msg=call)
    assert set(notes) <= set(fit.notes) and f"otanova {release}" in fit.methods()
    assert ("computed again by" in " ".join(str(fit).split())) == (release < "0.3.0")
    assert len(fit.describe()) and fit.plot().axes


@pytest.mark.parametrize("release", BY_RELEASE)
def test_tukey_and_fdott_results(release):
    tukey, table, letters = BY_RELEASE[release]["tukey"]
    assert stored_again(tukey).table[list(table)].to_dict("list") == table
    assert tukey.letters.tolist() == letters and "A within B" in tukey.summary()
    direct, pvalue, draws = BY_RELEASE[release]["fdott"]
    assert stored_again(direct).pvalue == pvalue
    np.testing.assert_allclose(stored_again(direct).null_distribution(), draws)


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_what_was_reported_is_shown(release):
    stored = BY_RELEASE[release]
    assert stored["check"][0].pairs.empty or release > "0.3.0"
    for name, (fit, *_) in stored["fits"].items():  # 0.3.0 wrote a capped p-value as a number
        assert str(fit) == stored["printed"][name].replace("0.5000", "  ≥0.5")
    kinds = stored.keys() & {"compare", "check", "planned", "where"}
    for result, printed in (stored[kind] for kind in kinds):
        assert str(stored_again(result)) == printed


def test_opening_needs_no_import_first():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['tukey'][0].alpha)"
    command = [sys.executable, "-c", code, STORED / "format_1_all.pickle"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "0.05\n"


def test_a_newer_format_is_refused():
    fit = FORMAT_1["fits"]["number"][0]
    with pytest.raises(OTAnovaError, match="newer otanova"):
        object.__new__(type(fit)).__setstate__(fit.__getstate__() | {"format": 99})


def test_results_stored_in_format_1_open_whole():
    """The file holds (result, its table as a list) pairs for every kind of sample and norm."""
    stored = pickle.loads(
        (Path(__file__).parent.parent / "stored" / "format_1.pickle").read_bytes()
    )
    for fit, table in stored["fits"]:
        assert fit.table.to_numpy().tolist() == table
        assert fit.tukey_hsd("A").table.distance[0] == pytest.approx(table[0][1])
        assert len(fit.describe()) and fit.methods() and fit.plot().axes
    assert stored["tukey"].table.shape == (6, 7) and len(stored["fdott"].null_distribution()) == 19
