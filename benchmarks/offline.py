"""What designs and campaigns cost."""

import shutil
from functools import partial

from timing import compare, python


def _design(name: str, *settings: str) -> tuple[float, float]:
    return python("-m", "safetrack", "design", name, "--force", *settings)


def _seconds(name: str, *settings: str) -> float:
    return _design(name, *settings)[0]


def design() -> None:
    reactor = partial(_seconds, "cstr")
    compare(
        "design of cstr, import of cvxpy", reactor, lambda: python("-c", "import cvxpy")[0], "s", "at most 3"
    )
    for name, most in (("tanks", 10), ("rod", 100)):
        compare(f"design of {name}, of cstr", partial(_seconds, name), reactor, "s", f"at most {most}", 3)
        print(f"peak memory of that design: {_design(name)[1]:.0f} MB, target under 2000")


def samples() -> None:
    for name in ("cstr", "tanks", "rod"):
        sized = {
            count: partial(_seconds, name, "--set=data.samples=4", f"--set=data.trajectories={count // 4}")
            for count in (1000, 10_000, 100_000)
        }
        for count in (10_000, 100_000):
            compare(
                f"design of {name} from {count:,} samples, a tenth",
                sized[count],
                sized[count // 10],
                "s",
                "at most 10",
                3,
            )


def campaign() -> None:
    def rate(workers: int, runs: int = 800) -> float:
        """Of the whole command, with its start, its designs and its plots."""
        shutil.rmtree("campaign", ignore_errors=True)
        arguments = f"--seeds={runs // 40}", "--attacks=40", f"--workers={workers}", "--out=campaign"
        return runs / python("-m", "safetrack", "campaign", *arguments)[0]

    compare(
        "campaign on two workers, on one", partial(rate, 2), partial(rate, 1), "runs/s", "at least 1.7", 3
    )
