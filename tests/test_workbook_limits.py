"""A small workbook with one cell far away is refused before the parser asks for its whole rectangle."""

import io
import struct
import zipfile

import pytest

from mse_lib import InputError, read_fishery

ROWS = [["year", "catch", "cpue"], *([2000 + at, 10 + at, 9 - at] for at in range(6))]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def ods(more="", sheets=1):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    tables = "".join(f'<table:table table:name="s{at}">{rows}{more}</table:table>' for at in range(sheets))
    content = f"<office:document-content><office:spreadsheet>{tables}</office:spreadsheet></office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def repeated(rows, columns, last='<table:table-cell office:value-type="float" office:value="1"/>'):
    cells = f'<table:table-cell table:number-columns-repeated="{columns}"/>{last}'
    return f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'


def xlsx(rows):
    sheets = '<workbook xmlns:r="r"><sheets><sheet name="a" sheetId="1" r:id="one"/></sheets></workbook>'
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="one" Type="{}/{}" Target="{}"/></Relationships>'.format
    return zipped(
        {
            "_rels/.rels": link(kind, "officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": sheets,
            "xl/_rels/workbook.xml.rels": link(kind, "worksheet", "worksheets/a.xml"),
            "xl/worksheets/a.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        }
    )


def xlsb(row, column):
    records = struct.pack("<BBI", 0, 4, row - 1) + struct.pack("<BBIId", 5, 16, column - 1, 0, 1.0)
    return zipped({"xl/workbook.bin": b"", "xl/worksheets/sheet1.bin": records})


def xls(row, column):
    """A compound file: its header, a sector of links, one of entries, and eight of records."""
    records = struct.pack("<HH16x", 0x809, 16) + struct.pack("<HHHHHd", 0x203, 14, row - 1, column - 1, 0, 1.0)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<22xH16x7i109i", 9, 1, 0, 4096, -2, 0, -2, 0, 0, *[-1] * 108
    )
    links = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    entries = struct.pack("<128x116sII260x", "Workbook".encode("utf-16-le"), 2, 4096)
    return header + links + entries + records.ljust(4096, b"\0")


FAR = {
    "ods": (ods(repeated(4000, 16000)), "4,007 rows by 16,001 columns"),
    "ods, several sheets": (ods(repeated(1000, 4000), sheets=3), "with the other sheets"),
    "ods, spaces": (ods(repeated(1, 1, '<text:s text:c="2000000000"/>')), "200 MB"),
    "xlsx, implied columns": (xlsx(f'<row r="900000">{"<c/>" * 99}<c><v>1</v></c></row>'), "900,000 rows by 100"),
    "xlsx, other quotes": (xlsx("<row><c r='zz90000'><v>1</v></c></row>"), "90,000 rows by 702"),
    "xlsb": (xlsb(900_000, 100), "900,000 rows by 100"),
    "xls": (xls(65_536, 256), "65,536 rows by 256"),
}


@pytest.mark.parametrize("kind", FAR)
def test_the_limit_holds(kind):
    content, message = FAR[kind]
    with pytest.raises(InputError, match=message):
        read_fishery(io.BytesIO(content))


def test_the_empty_cells_that_pad_a_sheet_do_not_count():
    data = read_fishery(io.BytesIO(ods(repeated(1_048_000, 16_384, last=""))))
    assert data.catch.tolist() == [10, 11, 12, 13, 14, 15]
