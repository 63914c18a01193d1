"""From a formula and a DataFrame to numeric columns with labels."""
