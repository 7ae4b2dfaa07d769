"""The toolbar's icons, drawn from SVG in the theme's colours."""

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer

_SHAPES = {
    "run": '<path d="M6 4 L20 12 L6 20 Z" fill="{0}"/>',
    "live": '<path d="M2 12 H6 L9 4 L15 20 L18 12 H22"/>',
    "cancel": '<path d="M6 6 L18 18 M18 6 L6 18"/>',
    "keep": '<path d="M12 3 V15 M7 10 L12 15 L17 10 M4 17 V21 H20 V17"/>',
    "open": '<path d="M3 19 V5 H9 L11 8 H21 V19 Z"/>',
    "stop": '<path d="M12 3 V11 M7 6.5 A8 8 0 1 0 17 6.5"/>',
    "swatch": '<rect x="6" y="6" width="12" height="12" rx="2" fill="{0}"/>',
}


def icon(name: str, colour: QColor) -> QIcon:
    svg = (
        '<svg viewBox="0 0 24 24"><g fill="none" stroke="{0}" stroke-width="2.2" '
        f'stroke-linecap="round" stroke-linejoin="round">{_SHAPES[name]}</g></svg>'
    ).format(colour.name())
    picture = QPixmap(72, 72)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        QSvgRenderer(QByteArray(svg.encode())).render(painter)
    return QIcon(picture)
