"""Turns the runs that drivers/scaling.py left in a folder into scaling.md and scaling.png."""

from scalability.report import main

if __name__ == "__main__":
    main()
