"""The subcommands of `plantloop`, and their exit statuses."""

PASSED = 0
FAILED = 1
BAD_INPUT = 2
FAILED_TO_RUN = 3
