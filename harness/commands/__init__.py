"""The subcommands of `plantloop`, and their exit statuses. It may use every other package."""

PASSED = 0
FAILED = 1
BAD_INPUT = 2
FAILED_TO_RUN = 3


def status_of(verdict: str, *, is_bad_input: bool) -> int:
    return BAD_INPUT if is_bad_input else {"pass": PASSED, "fail": FAILED}.get(verdict, FAILED_TO_RUN)
