"""Every warning has one of the public classes, and points at the user's line."""

import inspect
import re
from pathlib import Path

import pytest
from pymoo.optimize import minimize

import mosimopt
from mosimopt import RandomSearch
from mosimopt.exceptions import ConfidenceWarning, DataWarning, SimulationWarning
from mosimopt.problems import SimulationProblem


def test_only_one_module_calls_pythons_warn():
    package = Path(mosimopt.__file__).parent
    calling = [f for f in package.rglob("*.py") if re.search(r"warnings\.warn\(", f.read_text())]
    assert calling == [package / "core" / "warn.py"]


@pytest.mark.parametrize(
    ("simulate", "classes"),
    [
        (lambda x, rng: {"f": 1 / (int(x[0] < 0.5)), "g": 0}, (SimulationWarning, RuntimeWarning)),
        (lambda x, rng: {"f": x[0], "g": 0, "note": "text"}, (DataWarning,)),
        (lambda x, rng: {"f": x[0], "g": False}, (DataWarning,)),
        (lambda x, rng: {"f": x[0], "g": 1}, (ConfidenceWarning,)),
    ],
)
@pytest.mark.parametrize("way", ["fit", "pymoo"])
def test_a_warning_has_its_class_and_points_at_the_users_line(simulate, classes, way):
    problem = SimulationProblem(simulate, [(0, 1)], ["f"], ["g"])
    search = RandomSearch(max_evals=20, on_error="skip", random_state=0)
    with pytest.warns(UserWarning) as caught:
        line = inspect.currentframe().f_lineno + 1
        search.fit(problem) if way == "fit" else minimize(problem, search.to_pymoo())
    assert all(issubclass(w.category, cls) for w in caught for cls in classes)
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, line)}
