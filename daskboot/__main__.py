"""`python -m daskboot`."""

from daskboot.cli import main

if __name__ == "__main__":
    main()
