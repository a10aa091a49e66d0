"""The lock that keeps threads from undoing each other's changes to global settings."""

import threading

#: matplotlib's settings and Python's warning filters belong to the whole process. Plots change the
#: first, and pandas and matplotlib the second, by saving, changing and restoring. Two threads that
#: overlap would each restore the other's change, so reading and drawing hold this lock.
GLOBAL_SETTINGS = threading.RLock()
