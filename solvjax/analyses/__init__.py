"""One call for each command: everything that it computes, as one result."""
