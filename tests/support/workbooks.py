"""Workbooks, written by another library than the one that reads them."""

import io

import xlsxwriter


def workbook(*rows, hidden=(), **sheets):
    """A cell can be (value, number format), or ("=formula", the result that was saved with it)."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "default_date_format": "dd/mm/yyyy"}) as book:
        for name, table in (sheets or {"Sheet1": rows}).items():
            sheet = book.add_worksheet(name)
            if name in hidden:
                sheet.hide()
            for line, row in enumerate(table):
                for place, cell in enumerate(row):
                    if not isinstance(cell, tuple):
                        sheet.write(line, place, cell)
                    elif str(cell[0]).startswith("="):
                        sheet.write_formula(line, place, cell[0], value=cell[1])
                    else:
                        sheet.write(line, place, cell[0], book.add_format({"num_format": cell[1]}))
    return file.getvalue()
