"""The order of the steps, from a Dataset to the numbers of a Fit. `report` puts them in words."""
