"""Files that declare the type of each column: Parquet, Arrow, SAS, Stata and SPSS."""
