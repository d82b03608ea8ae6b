"""Running many analyses on joblib, for `ccp_by` and `ccp_each`."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from ccpstats.errors import CCPError, check_flag, suggestion
from ccpstats.options import Options
from ccpstats.progress import Progress
from ccpstats.threads import one_blas_thread

Key = TypeVar("Key", bound=Hashable)
Outcome = TypeVar("Outcome")


def checked_options(function: str, options: Mapping[str, Any]) -> Options:
    """The further arguments of the `function`. A single analysis shows no progress bar."""
    known = Options.names()
    if name := next((name for name in options if name not in known), None):
        cure = suggestion(name, known, "options")
        raise TypeError(f"{function}() has no argument {name!r}. {cure}")
    return Options(progress=False, **options)


@dataclass(frozen=True)
class Workers:
    """The arguments that say how the analyses are run."""

    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise CCPError(
                f"n_jobs must be a number of workers, or -1 for all cores, not {self.n_jobs!r}."
            )
        check_flag(self.progress, "progress")

    def run(
        self, keys: Sequence[Key], jobs: Iterable[Callable[[], Outcome]], unit: str
    ) -> tuple[dict[Key, Outcome], dict[Key, str]]:
        """Run one job for each key. Return the outcomes, and the errors of those that failed."""
        from joblib import Parallel, delayed

        outcomes, errors, bar = {}, {}, Progress(self.progress)
        with bar.task("Analysing", unit, len(keys)):
            try:
                parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
            except ValueError:  # some backends hand back all results at once
                parallel = Parallel(n_jobs=self.n_jobs)
            for outcome, key in zip(parallel(map(delayed(_attempt), jobs)), keys, strict=True):
                if isinstance(outcome, str):
                    errors[key] = outcome
                else:
                    outcomes[key] = outcome
                bar.advance()
        return outcomes, errors


def _attempt(job: Callable[[], Outcome]) -> Outcome | str:
    """Run the `job`, or say why it failed."""
    try:
        # Workers do not compete, and sums do not depend on their number.
        with one_blas_thread():
            return job()
    except CCPError as error:
        return str(error)
    except Exception as error:  # a user's own test may raise anything
        return f"{type(error).__name__}: {error}"
