"""An adaptive run from a case to its folder of results."""
