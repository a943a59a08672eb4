"""The papers' suite: ZDT1 to 3 and Fonseca-Fleming with 10% multiplicative noise."""

from functools import partial

from pymoo.problems import get_problem

from mosimopt.problems import FonsecaFleming, MultiplicativeNoise


def _noisy(name: str, n_var: int) -> MultiplicativeNoise:
    problem = FonsecaFleming(n_var=n_var) if name == "ff" else get_problem(name, n_var=n_var)
    return MultiplicativeNoise(problem, sigma=0.1)


CASES = {
    f"{name}-{n_var}": partial(_noisy, name, n_var)
    for name in ("zdt1", "zdt2", "zdt3", "ff")
    for n_var in (2, 5, 10)
}
PLAIN: set[str] = set()
