"""`python -m plantloop.harness` is the `plantloop` command."""

from plantloop.harness.cli import main

main()
