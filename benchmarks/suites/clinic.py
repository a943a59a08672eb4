"""A SimPy model of an outpatient clinic: waiting time against cost.

Booked patients see a nurse and then a doctor, and everybody is paid until the last one leaves.
Times are in minutes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy
from pymoo.core.variable import Binary, Choice, Integer, Real

from mosimopt.problems import SimulationProblem

PATIENTS = 18
CLOSING_TIME = 180
SET_UP = 45  # paid time before the first appointment

VARIABLES = {
    "nurses": Integer(bounds=(1, 3)),
    "doctors": Integer(bounds=(2, 5)),
    "slot": Real(bounds=(2.0, 8.0)),  # time between appointments
    "online_forms": Binary(),  # shorter check-ins, for a fee
    "triage": Choice(options=["fifo", "urgent first", "short first"]),  # the doctors' queue
}
OBJECTIVES = {"wait": "min", "cost": "min"}


def draw_patients(x: dict[str, Any], rng: np.random.Generator, size: Any) -> dict[str, np.ndarray]:
    """Draw everything random up front, so that a seed means the same patients at every x."""
    urgent = rng.random(size) < 0.25
    foreseen = rng.lognormal(2.9, 0.4, size) * np.where(urgent, 1.4, 1.0)
    rank = {"fifo": np.zeros(size), "urgent first": 1.0 - urgent, "short first": foreseen}
    return {
        "arrival": x["slot"] * np.arange(PATIENTS) + rng.exponential(6.0, size),
        "check_in": rng.gamma(3.0, 3.5, size) * (0.65 if x["online_forms"] else 1.0),
        "consultation": foreseen * rng.lognormal(0.0, 0.35, size),
        "rank": rank[x["triage"]],
        "weight": np.where(urgent, 3.0, 1.0),  # an urgent patient's wait counts three times
    }


def outcome(x: dict[str, Any], patients: dict[str, np.ndarray], left: np.ndarray) -> dict[str, Any]:
    """Return a session's figures, given the time at which each patient left."""
    waits = left - patients["arrival"] - patients["check_in"] - patients["consultation"]
    end = left.max(axis=-1)
    return {
        "wait": np.average(waits, weights=patients["weight"], axis=-1),
        "cost": (0.8 * x["nurses"] + 2.0 * x["doctors"]) * (SET_UP + end)
        + 70.0 * x["online_forms"],
        "overtime": end - CLOSING_TIME,
    }


def session(x: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    """Simulate one session of the clinic."""
    patients = draw_patients(x, rng, PATIENTS)
    left = np.empty(PATIENTS)
    env = simpy.Environment()
    nurses = simpy.Resource(env, capacity=x["nurses"])
    doctors = simpy.PriorityResource(env, capacity=x["doctors"])

    def visit(i: int) -> Iterator[simpy.Event]:
        yield env.timeout(patients["arrival"].item(i))
        with nurses.request() as turn:
            yield turn
            yield env.timeout(patients["check_in"].item(i))
        with doctors.request(priority=patients["rank"].item(i)) as turn:
            yield turn
            yield env.timeout(patients["consultation"].item(i))
        left[i] = env.now

    for i in range(PATIENTS):
        env.process(visit(i))
    env.run()
    return outcome(x, patients, left)


def wait_and_cost(x: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    """Simulate one session and report the objectives alone."""
    figures = session(x, rng)
    return {name: figures[name] for name in OBJECTIVES}


def clinic_problem(*, overtime: bool = False) -> SimulationProblem:
    """Return the clinic. With ``overtime``, a session must on average end by closing time."""
    if overtime:
        return SimulationProblem(
            session, variables=VARIABLES, objectives=OBJECTIVES, constraints=["overtime"]
        )
    return SimulationProblem(wait_and_cost, variables=VARIABLES, objectives=OBJECTIVES)
