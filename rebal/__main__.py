"""`python -m rebal`."""

from rebal.cli import main

if __name__ == "__main__":
    main()
