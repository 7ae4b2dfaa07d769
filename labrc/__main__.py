"""`python -m labrc` is the `labrc` command."""

from labrc.cli import main

if __name__ == "__main__":
    main()
