"""For judging the XML reader by what reaches a sink, and against lxml."""

import io

import pytest
from lxml import etree

from snaxdb.errors import ParseError
from snaxdb.storage.xmlin.reader import read_xml
from snaxdb.storage.xmlin.sink import split_name

ESCAPES = str.maketrans({char: f"&#{ord(char)};" for char in '&<>"\t\n\r'})


class Writer:
    """A sink that writes the events out as XML again."""

    def __init__(self):
        self.parts, self.declared, self.markup, self.pauses, self.in_cdata = [], "", None, [], False

    def namespace(self, prefix, uri):
        self.declared += f' xmlns{":" + prefix if prefix else ""}="{uri or ""}"'

    def start(self, name, attributes):
        pairs = zip(attributes[::2], attributes[1::2])
        written = "".join(f' {split_name(key)}="{value.translate(ESCAPES)}"' for key, value in pairs)
        self.parts.append(f"<{split_name(name)}{self.declared}{written}>")
        self.declared = ""

    def end(self, name):
        self.parts.append(f"</{split_name(name)}>")

    def text(self, data):
        self.parts.append(data if self.in_cdata else data.translate(ESCAPES))

    def start_cdata(self):
        self.in_cdata = True
        self.parts.append("<![CDATA[")

    def end_cdata(self):
        self.in_cdata = False
        self.parts.append("]]>")

    def comment(self, data):
        self.parts.append(f"<!--{data}-->")

    def pi(self, target, data):
        self.parts.append(f"<?{target} {data}?>")

    def doctype(self, markup):
        self.markup = markup

    def pause(self):
        self.pauses.append(len(self.parts))


class Trickle:
    """A stream that cannot seek, and gives a few bytes at a time."""

    def __init__(self, data, size=1):
        self.file, self.size = io.BytesIO(data), size

    def read(self, size):
        return self.file.read(min(size, self.size))


def read(source, **options):
    writer = Writer()
    read_xml(source, writer, **options)
    return "".join(writer.parts)


def refusal(source, **options):
    with pytest.raises(ParseError) as caught:
        read(source, **options)
    return caught.value


def canonical(data):
    parser = etree.XMLParser(huge_tree=True, attribute_defaults=True, resolve_entities=True)
    return etree.tostring(etree.fromstring(data, parser).getroottree(), method="c14n")


def assert_as_lxml(text):
    assert canonical(read(text.encode()).encode()) == canonical(text.encode())


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / next(iter(files))
