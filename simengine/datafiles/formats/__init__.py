"""Text, workbooks and Parquet files, each opened as a grid of cells."""
