"""The linear algebra of a problem. `solver` has the interface, and `choice` picks the route."""
