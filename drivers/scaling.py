"""One run of a scaling series, on the ranks that it is started with."""

from scalability.program import main

if __name__ == "__main__":
    main()
