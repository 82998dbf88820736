"""A trial's subjects as CSV, as a workbook and as CDISC ODM. Whoever makes the dataset decides whether it has arms."""
