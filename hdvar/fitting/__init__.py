"""The order of the steps, from a Dataset to the record of a fit."""
