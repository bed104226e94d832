"""Which generators run: the columns that say so, and the rows of a schedule that is fixed or still open."""
