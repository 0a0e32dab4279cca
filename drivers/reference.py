"""Run the second, serial implementation of the method, and print a row for each level."""

from verification.second_implementation.program import main

if __name__ == "__main__":
    main()
