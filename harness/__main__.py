"""Where the `plantloop` command starts, before NumPy is loaded."""

import os


def main() -> None:
    # Control problems are too small to gain from threads, and lose badly when cores are shared.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from plantloop.harness import cli

    cli.main()


if __name__ == "__main__":
    main()
