"""The XML of an XDMF file, with its includes and references followed within local files."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pwg.errors import InputError
from pwg.flows.formats.other_formats import first_bytes, refuse_content

_MAX_DEPTH = 32
"""The largest number of includes or references in a row. A longer chain is taken for a loop."""
_STEP = re.compile(r"""(//?)([\w:*]+)((?:\[(?:[^\]'"]|'[^']*'|"[^"]*")*\])*)""")
"""One step of an XPath: its slashes, its tag and its predicates."""
_PREDICATE = re.compile(r"""\[((?:[^\]'"]|'[^']*'|"[^"]*")*)\]""")
_ATTRIBUTE_TEST = re.compile(r"""@(\w+)\s*=\s*(['"])(.*?)\2""")


def option(element: Element, *names: str, default: str = "") -> str:
    """Return in lower case the first of the attributes that an element has."""
    values = (element.attrib[name] for name in names if name in element.attrib)
    return next(values, default).strip().lower()


class Document:
    """An XDMF file and the files that it includes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._tops: dict[Path, Element] = {}
        self._file_of: dict[Element, Path] = {}
        self._selected: dict[tuple[Path, str], list[Element]] = {}
        if b"<Xdmf" not in first_bytes(path):
            refuse_content(path, "an XDMF file")
        self.root = self._top(path)[0]

    def error(self, text: str) -> InputError:
        """Return an error that names the file."""
        return InputError(f"{self.path}: {text}")

    def children(self, parent: Element, tag: str, depth: int = 0) -> list[Element]:
        """Return the children with a tag, where each include or reference is what it points to."""
        found = [each for child in parent for each in self._resolved(child, depth)]
        return [each for each in found if each.tag == tag]

    def local_file(self, element: Element, name: str) -> Path:
        """Return the path of a file that an element names."""
        if re.match(r"\w\w+://", name):
            raise self.error(
                f"it refers to {name}, and pwg reads only local files. Put that file beside it, "
                "and refer to it by name"
            )
        folder = self._file_of[element].parent
        # Some writers store the path as they saw it, and the files have been moved since.
        for path in (folder / name, folder / re.split(r"[/\\]", name)[-1]):
            if path.is_file():
                return path
        raise self.error(
            f"its data are in {folder / name}, which does not exist. Copy that file along with it"
        )

    def _top(self, path: Path) -> Element:
        """Return an element whose only child is the root of a file."""
        if path not in self._tops:
            # Without namespaces, since writers differ in the one for xi, or declare none.
            parser, builder = expat.ParserCreate(), TreeBuilder()
            parser.buffer_text = True
            parser.StartElementHandler = builder.start
            parser.EndElementHandler = builder.end
            parser.CharacterDataHandler = builder.data
            try:
                parser.Parse(path.read_bytes().lstrip(), True)
            except expat.ExpatError as error:
                raise InputError(
                    f"{path}: its XML is damaged or incomplete ({error}). If a run is still "
                    "writing it, wait for that to end; otherwise write it again"
                ) from None
            self._tops[path] = top = Element("top")
            top.append(builder.close())
            self._file_of |= dict.fromkeys(top.iter(), path)
        return self._tops[path]

    def _resolved(self, element: Element, depth: int) -> list[Element]:
        """Return the elements that an element stands for, which is mostly just itself."""
        file = self._file_of[element]
        if element.tag.rpartition(":")[2] == "include":
            if name := element.get("href"):
                file = self.local_file(element, name)
            pointer = element.get("xpointer", "/*")
        elif reference := element.get("Reference"):
            pointer = (element.text or "") if reference.upper() == "XML" else reference
        else:
            return [element]
        if depth > _MAX_DEPTH:
            raise self.error("its includes or references form a loop. Write it again")
        if (file, pointer) not in self._selected:
            # A path that matches the element itself means the others that it matches.
            targets = [each for each in self._select(self._top(file), pointer) if each != element]
            found = [each for target in targets for each in self._resolved(target, depth + 1)]
            self._selected[file, pointer] = list(dict.fromkeys(found))
        if not self._selected[file, pointer]:
            raise self.error(
                f"it refers to {pointer.strip()}, which is not in {file.name}. Write the mesh to "
                "the file before its functions and tags"
            )
        return self._selected[file, pointer]

    def _select(self, top: Element, pointer: str) -> list[Element]:
        """Return the elements at an XPointer, of which the forms that writers use are known."""
        xpath = pointer.strip()
        if match := re.fullmatch(r"element\(((?:/\d+)+)\)", xpath):
            xpath = re.sub(r"\d+", r"*[\g<0>]", match[1])
        elif match := re.fullmatch(r"xpointer\((.*)\)", xpath, re.DOTALL):
            xpath = match[1].strip()
        if _STEP.sub("", xpath):
            raise self._unknown_pointer(pointer)
        found = [top]
        for slashes, tag, predicates in _STEP.findall(xpath):
            if slashes == "//":
                found = list(dict.fromkeys(each for element in found for each in element.iter()))
            parents, found = found, []
            for parent in parents:
                matches = [child for child in parent if tag in ("*", child.tag)]
                for predicate in _PREDICATE.findall(predicates) if matches else ():
                    matches = self._filtered(matches, predicate.strip(), pointer)
                found += matches
        return found

    def _filtered(self, elements: list[Element], predicate: str, pointer: str) -> list[Element]:
        """Return the siblings that pass a predicate of an XPath."""
        if predicate.isdecimal():
            return elements[int(predicate) - 1 : int(predicate)]
        if predicate == "last()":
            return elements[-1:]
        if re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", predicate):
            tags = re.findall(r"self::(\w+)", predicate)
            return [element for element in elements if element.tag in tags]
        tests = _ATTRIBUTE_TEST.findall(predicate)
        if _ATTRIBUTE_TEST.sub("", predicate).split() != ["and"] * (len(tests) - 1):
            raise self._unknown_pointer(pointer)
        return [each for each in elements if all(each.get(key) == text for key, _, text in tests)]

    def _unknown_pointer(self, pointer: str) -> InputError:
        return self.error(
            f"pwg cannot follow its reference {pointer.strip()}. Open it in ParaView, and save "
            "the data as a .vtu file"
        )
