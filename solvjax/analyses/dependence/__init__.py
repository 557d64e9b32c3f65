"""From observed losses by line to a copula, and to capital with intervals that include its error."""
