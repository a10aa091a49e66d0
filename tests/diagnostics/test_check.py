"""check(), and the note on a gross outlier."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import binomial_band, factorial, quick, replicated
from scipy.stats import wasserstein_distance

from otanova import OTAnovaError
from otanova.diagnostics import sensitivity
from otanova.diagnostics.outliers import Profiles, outliers
from otanova.diagnostics.residual_model import LeaveOneOut
from otanova.diagnostics.sensitivity import Claim, Refit, verdicts


@pytest.fixture
def mice():
    """Five mice of 20 rows in each condition of a 2×2, with y near 10."""
    frame = replicated({"A": 2, "B": 2}, 5, rows=20)
    return frame.assign(y=frame.y + 10)


def spoiled(frame, rows, factor):
    return frame.assign(y=frame.y * np.where(rows, factor, 1))


def flagged(fit):
    replicates = fit.check().replicates
    return replicates.replicate[replicates.flagged].tolist()


def outlier_notes(fit):
    return [note for note in fit.notes if note.startswith("Note: ") and "check()" in note]


def one_way(values, groups, **options):
    """Run the outlier test itself on single values."""
    condition = np.arange(len(values)) % groups
    inverse_size = options.pop("inverse_size", np.zeros(len(values)))
    fellows = LeaveOneOut(np.eye(groups)[condition], 0 * condition, condition, inverse_size)
    profiles = Profiles(values[:, None], **{"row_sd": 0.0, "is_amount": True} | options)
    return sorted(int(suspect.replicates[0]) for suspect in outliers(fellows, profiles, 0.05))


@pytest.mark.parametrize(
    ("formula", "options", "name"),
    [
        ("y ~ A*B", {"unit": "mouse"}, "mouse 9"),
        ("np.log(y) ~ A*B", {"unit": "mouse"}, "mouse 9"),
        ("z + y ~ A*B", {"unit": "mouse", "bins": 4}, "mouse 9"),
        ("y ~ A*B", {"block": "number"}, "number 4 in a0:b1"),
        ("y ~ A*B", {"unit": "number"}, "number 4 in a0:b1"),
        ("y ~ A*B", {"unit": "mouse", "block": "number", "fixed_blocks": True}, "mouse 9"),
        ("y ~ A*B + linear(z)", {"unit": "mouse"}, "mouse 9"),
    ],
)
def test_a_replicate_in_the_wrong_units_is_named(mice, formula, options, name):
    clean = quick(formula, mice, **options)
    assert flagged(clean) == outlier_notes(clean) == []
    fit = quick(formula, spoiled(mice, mice.mouse == 9, 0.1), **options)
    assert flagged(fit) == [name]
    assert f"Note: {name} stands out" in " ".join(str(fit).split())
    assert f"without {name}" in set(fit.check().sensitivity.change)


def test_the_note_gives_both_means_and_drops_nothing(mice):
    frame = spoiled(mice, mice.mouse == 9, 1000)
    before = frame.copy()
    fit = quick("y ~ A*B", frame, unit="mouse")
    means = frame.groupby("mouse").y.mean()
    (note,) = outlier_notes(fit)
    assert (
        f"it has {round(means[9], -2):,.0f}, where the others suggest about {means[5:9].mean():.2g}"
        in note
    )
    assert fit.check().replicates.n.sum() == fit.cells.n.sum() == len(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("formula", "options", "name"),
    [
        ("y ~ A*B", {}, "row 10"),
        ("y ~ A*B", {"unit": "mouse"}, "mouse 9"),
        ("y ~ A + linear(z)", {}, "row 10"),
        ("y ~ A*B", {"block": "number"}, "number 4 in a0:b1"),
    ],
)
def test_single_values_are_replicates(mice, formula, options, name):
    single = spoiled(mice, mice.mouse == 9, 10).groupby("mouse").head(1)
    fit = quick(formula, single, **options)
    assert flagged(fit) == [name] and name in outlier_notes(fit)[0]


def test_blocks_and_covariates_are_allowed_for(mice):
    shifted = mice.assign(y=mice.y + 100 * (mice.number == 2))
    plain, moved = (quick("y ~ A*B", x, block="number").check() for x in (mice, shifted))
    np.testing.assert_allclose(moved.replicates.distance, plain.replicates.distance)
    assert not moved.replicates.flagged.any()
    aged = mice.assign(age=mice.mouse + 200.0 * (mice.mouse == 9))
    aged["y"] += aged.age
    assert flagged(quick("y ~ A*B", aged, unit="mouse")) == ["mouse 9"]
    assert flagged(quick("y ~ A*B + linear(age)", aged, unit="mouse")) == []


def test_a_subject_that_is_off_throughout_is_named_once(mice):
    frame = mice.assign(subject=mice.A + mice.number.astype(str))
    frame["y"] += 50 * (frame.subject == "a02")
    fit = quick("y ~ A*B", frame, unit="subject")
    assert flagged(fit) == ["subject a02 in a0:b0", "subject a02 in a0:b1"]
    assert outlier_notes(fit)[0].startswith("Note: subject a02 stands out in mean y")


def test_the_distance_is_the_transport_distance_to_the_fellows(mice):
    table = quick("y ~ A*B", mice, unit="mouse").check().replicates
    ordered = np.sort(mice.y.to_numpy().reshape(20, 20))
    barycenter = ordered[[5, 7, 8, 9]].mean(axis=0)
    assert table.distance[6] == pytest.approx(wasserstein_distance(ordered[6], barycenter))
    np.testing.assert_allclose(table["mean"], ordered.mean(axis=1))


def test_a_replicate_of_another_spread_is_flagged_without_a_note(mice):
    own = mice.y[mice.mouse == 4]
    mice.loc[own.index, "y"] = own.mean() + 12 * (own - own.mean())
    fit = quick("y ~ A*B", mice, unit="mouse")
    assert fit.check().notes[0] == "mouse 4 stands out in the spread or shape of y."
    assert outlier_notes(fit) == []


@pytest.mark.parametrize("response", ["kind", "grade", "circular(angle, 360)", "distances(u, w)"])
def test_other_kinds_of_response(response):
    frame = replicated({"A": 2}, 8, rows=60)
    noise = np.random.default_rng(1).normal(size=(2, len(frame)))

    def with_odd(odd):
        codes = np.where(odd, 5, np.digitize(noise[0], [-0.5, 0.5]))
        return frame.assign(
            kind=np.array(list("abcdef"))[codes],
            grade=pd.Categorical(codes, range(6), ordered=True),
            angle=10 * frame.y + 180 * odd,
            u=noise[1] * (1 + 20 * odd),
        )

    for odd, expected in ((-1, []), (3, ["mouse 3"])):
        fit = quick(f"{response} ~ A", with_odd(frame.mouse == odd), unit="mouse")
        assert flagged(fit) == expected
        assert [text.get_text() for text in fit.check().plot().axes[0].texts] == expected


def test_blocks_may_turn_angles_all_the_way_round(mice):
    frame = mice.assign(angle=10 * mice.z + 75 * mice.number + 100 * (mice.A == "a1"))
    check = quick("circular(angle, 360) ~ A*B", frame, block="number").check()
    assert check.replicates.distance.max() < 30


def test_of_two_replicates_neither_is_blamed(mice):
    frame = spoiled(mice, mice.mouse == 9, 0.1).query("number >= 3")
    fit = quick("y ~ A*B", frame, unit="mouse")
    assert flagged(fit) == ["mouse 8", "mouse 9"]
    check = fit.check()
    assert "cannot tell which is off" in check.notes[0]
    assert set(check.sensitivity.query("kind == 'replicate'").verdict) == {"not tested"}
    assert any(
        note.startswith("A condition would be empty or too small without") for note in check.notes
    )


@pytest.mark.parametrize(
    ("formula", "rows", "options", "reason"),
    [
        ("y ~ A", "number < 2", {"block": "number"}, "too few replicates"),
        ("I(z > 0) ~ A", "y > 0", {}, "single observation of a category"),
        ("I(1 * (z > 1)) ~ A", "y > 0", {}, "very same value"),
        ("y ~ A", "number > 1", {"counts": "number"}, "tabulated"),
        ("distances(y, z) ~ A", "number < 1", {}, "a single point has no distances"),
    ],
)
def test_it_says_why_nothing_can_be_flagged(mice, formula, rows, options, reason):
    check = quick(formula, mice.query(rows), **options).check()
    assert reason in check.notes[0] and not check.replicates.flagged.any()
    assert check.plot().axes


def test_outliers_do_not_hide_each_other():
    values = np.random.default_rng(0).normal(size=24)
    values[[2, 5, 11]] += 1000
    assert one_way(values, 2) == [2, 5, 11]


def test_a_value_far_too_low_is_found_on_the_log_scale():
    values = np.exp(0.3 * np.random.default_rng(0).normal(size=24))
    values[7] /= 1000
    assert one_way(values, 2) == [7] and one_way(values, 2, is_amount=False) == []


def test_a_replicate_of_few_rows_may_be_further_out():
    values = 0.1 * np.random.default_rng(0).normal(size=24)
    values[3] = 1.5
    inverse_size = np.full(24, 0.01)
    assert one_way(values, 2, row_sd=1.0, inverse_size=inverse_size) == [3]
    inverse_size[3] = 0.5
    assert one_way(values, 2, row_sd=1.0, inverse_size=inverse_size) == []


def test_one_step_of_a_score_is_no_outlier():
    values = np.tile([1.0, 2, 3], 6)
    values[0] += 1
    assert one_way(values, 3) == []


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=24),
        lambda rng: rng.standard_t(4, size=300),
        lambda rng: rng.lognormal(0, 1, size=60),
        lambda rng: rng.normal(size=60) * np.tile([10] + [1] * 11, 5),
    ],
    ids=["normal", "heavy tails", "lognormal", "one noisy condition"],
)
def test_clean_values_are_seldom_flagged(draw):
    rng = np.random.default_rng(0)
    rate = np.mean([bool(one_way(draw(rng), 12)) for _ in range(300)])
    assert rate < binomial_band(0.1, 300)[1]


def test_reading_each_mouse_twice_does_not_lighten_its_tails():
    rng = np.random.default_rng(0)
    duplicates = {"row_sd": 0.05, "inverse_size": np.full(300, 0.5)}
    draws = rng.standard_t(3, size=(50, 300))
    read_once = [one_way(mice, 2) for mice in draws]
    assert any(read_once)
    assert [one_way(mice, 2, **duplicates) for mice in draws] == read_once


def test_refits_are_those_that_a_user_would_make(mice):
    def pvalues(formula="y ~ A*B", frame=mice, **options):
        return quick(formula, frame, block="number", question="location", **options).pvalues

    table = quick("y ~ A*B", mice, block="number", question="location").check().sensitivity
    expected = {
        "none": pvalues(),
        **{f"without number {n}": pvalues(frame=mice[mice.number != n]) for n in range(5)},
        'with error="pooled"': pvalues(error="pooled"),
        'with error="separate"': pvalues(error="separate"),
        "on the log scale": pvalues("np.log(y) ~ A*B"),
    }
    assert list(table.change.unique()) == list(expected)
    for change, own in expected.items():
        np.testing.assert_allclose(table.p[table.change == change], own, err_msg=change)


def test_the_other_scale_of_logarithms_and_of_zeros(mice):
    def rescaled(formula, frame):
        table = quick(formula, frame, unit="mouse", question="location").check().sensitivity
        return table.set_index("change").query("kind == 'scale'").p

    raw = quick("y ~ A", mice, unit="mouse", question="location").pvalues["A"]
    assert rescaled("np.log2(y) ~ A", mice)["on the original scale"] == pytest.approx(raw)
    zeros = mice.assign(y=mice.y * (mice.index % 7 > 0))
    ratio = quick("y ~ A", zeros, unit="mouse", question="ratio").pvalues["A"]
    assert rescaled("y ~ A", zeros)['with question="ratio"'] == pytest.approx(ratio)
    assert rescaled("z ~ A", mice).empty


def test_a_verdict_that_one_replicate_hides_is_reported(mice):
    frame = mice.assign(y=mice.y + 2 * (mice.A == "a1"))
    fit = quick("y ~ A", spoiled(frame, frame.mouse == 3, 3), unit="mouse", question="location")
    check = fit.check()
    assert "A: not significant" in check.notes[1]
    assert "but significant without mouse 3 (p" in check.notes[1]
    assert "changes" not in set(fit.check(alpha=1e-30).sensitivity.verdict)


def test_of_many_replicates_the_most_influential_are_left_out(monkeypatch):
    monkeypatch.setattr(sensitivity, "WORK", 20)
    frame = replicated({"A": 2}, 150, rows=3)
    frame["y"] += 4 * (frame.mouse == 211) - frame.groupby("mouse").y.transform("mean")[3 * 211] * (
        frame.mouse == 211
    )
    check = quick("y ~ A", frame, unit="mouse").check()
    left_out = check.sensitivity.query("kind == 'replicate'").change.tolist()
    assert len(check.replicates) == 300 and not check.replicates.flagged.any()
    assert "without mouse 211" in left_out
    assert f"the {len(left_out)} most influential of 300" in " ".join(check.notes)


def test_of_very_many_rows_the_wildest_is_left_out():
    frame = factorial({"A": 2}, 1500)
    frame["y"] += 0.5 * (frame.A == "a1")
    frame.loc[41, "y"] = 1000
    check = quick("y ~ A", frame, question="location").check()
    assert check.replicates.empty and "over 2,000" in check.notes[0]
    assert "but significant without row 42 (p" in check.notes[1]


@pytest.mark.parametrize(
    ("baseline", "alone", "with_fdott", "verdict"),
    [
        (0.02, 0.03, 0.02, "holds"),
        (0.02, 0.2, 0.1, "changes"),
        (0.02, 0.07, 0.03, "depends on FDOTT"),
        (0.08, 0.2, 0.1, "depends on FDOTT"),
        (0.02, np.nan, 0.01, "not tested"),
    ],
)
def test_leaving_fdott_out_never_changes_a_verdict(baseline, alone, with_fdott, verdict):
    refits = [
        Refit("none", "none", np.array([baseline]), np.array([0.01])),
        Refit("replicate", "without it", np.array([alone]), np.array([with_fdott])),
    ]
    assert verdicts(refits, Claim("A", 0, 0.01, 0.05))[1] == verdict


def test_a_verdict_of_fdott_alone_is_not_said_to_change(mice):
    fit = quick("y ~ A", mice, unit="mouse", question="fdott")
    refitted = fit.check().sensitivity.p[0]
    check = fit.check(alpha=(fit.pvalues["A"] + refitted) / 2)
    assert "rests on FDOTT" in check.notes[1] and "changes" not in set(check.sensitivity.verdict)


def test_the_result_is_stored_as_a_plain_record(mice):
    class PlainUnpickler(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or name == "CheckResult"
            return super().find_class(module, name)

    check = quick("y ~ A*B", spoiled(mice, mice.mouse == 9, 10), unit="mouse").check()
    copy = check.replicates
    copy.loc[0, "mean"] = -1
    again = PlainUnpickler(io.BytesIO(pickle.dumps(check))).load()
    assert str(again) == str(check) and again.replicates["mean"][0] > 0
    pd.testing.assert_frame_equal(again.replicates, check.replicates)
    pd.testing.assert_frame_equal(again.sensitivity, check.sensitivity)
    assert again.plot().axes[0].texts[0].get_text() == "mouse 9"


def test_users_text_stays_text(mice):
    frame = spoiled(mice, mice.mouse == 9, 10)
    frame["mouse"] = frame.mouse.astype(str).replace("9", "<b>$x^$")
    check = quick("y ~ A*B", frame, unit="mouse").check()
    assert "&lt;b&gt;" in check._repr_html_() and "<b>" not in check._repr_html_()
    assert "<b>" not in check.summary("markdown") and r"\$x" in check.summary("latex")
    check.plot().savefig(io.BytesIO())  # mathtext would fail on this name
    with pytest.raises(OTAnovaError, match="Unknown response"):
        check.plot("z")


@pytest.mark.parametrize("file", ["format_1_all", "format_2_all"])
def test_stored_results_can_be_checked(file, monkeypatch):
    monkeypatch.setattr(sensitivity, "WORK", 1)
    stored = pickle.loads((Path(__file__).parent.parent / "stored" / f"{file}.pickle").read_bytes())
    for fit, *_ in stored["fits"].values():
        assert set(fit.check().sensitivity.term) == set(fit.table.index)
