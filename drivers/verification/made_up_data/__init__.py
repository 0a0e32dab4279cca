"""Problems whose fields are known as formulas, and the files that sample those fields."""
