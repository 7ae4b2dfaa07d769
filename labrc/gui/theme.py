"""Light and dark colours, for the widgets and the plots alike."""

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtGui import QColor, QGuiApplication, QPalette
from PySide6.QtWidgets import QApplication

CHOICES = ("system", "light", "dark")

# Each name's colour in the light theme, then in the dark.
_COLOURS = {
    "window": ("#f1f2f4", "#26282c"),
    "base": ("#ffffff", "#1a1b1e"),
    "stripe": ("#f6f7f9", "#212226"),
    "button": ("#f8f9fa", "#383b41"),
    "text": ("#1b1e23", "#e4e6ea"),
    "muted": ("#5d6470", "#a3a9b4"),
    "faint": ("#9299a4", "#858c97"),
    "line": ("#d2d5db", "#41454c"),
    "accent": ("#0072b2", "#56b4e9"),
    "second": ("#c77700", "#e69f00"),
    "selection": ("#cfe5f5", "#234c68"),
    "error": ("#b3261e", "#ff9a8f"),
    "error_fill": ("#fde9e7", "#4b2220"),
    "warning": ("#8a5a00", "#f0c05a"),
    "warning_fill": ("#fff3d6", "#463814"),
}

_PALETTE = {
    "Window": "window",
    "WindowText": "text",
    "Base": "base",
    "AlternateBase": "stripe",
    "Text": "text",
    "ButtonText": "text",
    "ToolTipBase": "base",
    "ToolTipText": "text",
    "PlaceholderText": "muted",
    "Highlight": "accent",
    "HighlightedText": "base",
    "Accent": "accent",
    "Link": "accent",
}

_STYLE = """
QToolBar {{ border: 0; border-bottom: 1px solid {line}; padding: 3px 6px; spacing: 4px; }}
QToolBar#strip {{ padding: 0 0 0 6px; }}
QLabel#cursor {{ background: {selection}; border-radius: 3px; padding: 1px 5px; }}
QLabel[role="stale"] {{ color: {warning}; }}
QToolBar QToolButton {{ padding: 3px 7px; }}
QDockWidget::title {{ padding: 5px 8px; background: {window}; border-bottom: 1px solid {line}; }}
QMainWindow::separator {{ background: {line}; width: 1px; height: 1px; }}
QCheckBox::indicator:unchecked {{ border: 1px solid {faint}; background: {base}; }}
QStatusBar {{ border-top: 1px solid {line}; }}
QTreeView {{ selection-background-color: {selection}; selection-color: {text}; }}
QTreeView::item {{ padding: 2px 3px; }}
QTreeView::item:selected {{ background: {selection}; color: {text}; }}
QLabel[role="muted"] {{ color: {muted}; }}
QLabel[role="heading"] {{ font-weight: bold; }}
QLabel[role="problem"] {{ color: {error}; }}
QLineEdit[wrong="true"] {{ border: 1px solid {error}; background: {error_fill}; padding: 2px; }}
QFrame[level="error"] {{ background: {error_fill}; border-left: 4px solid {error}; }}
QFrame[level="warning"] {{ background: {warning_fill}; border-left: 4px solid {warning}; }}
QFrame[level="result"] {{ background: {selection}; border-left: 4px solid {accent}; }}
QFrame[level="alarm"] {{ background: #b3261e; }}
QLabel[role="alarm"] {{ color: white; font-weight: bold; }}
QToolButton#step {{ border: 1px solid transparent; border-radius: 4px; padding: 3px 4px; }}
QToolButton#step:hover {{ border-color: {faint}; }}
QToolButton#step[next="true"]:enabled {{ background: #0072b2; color: white; }}
QLabel[chip] {{ border-radius: 3px; padding: 2px 7px; font-weight: bold; }}
QLabel[chip="plain"] {{ background: {line}; color: {text}; }}
QLabel[chip="blue"] {{ background: #0072b2; color: white; }}
QLabel[chip="green"] {{ background: #007a59; color: white; }}
QLabel[chip="amber"] {{ background: #f0b429; color: black; }}
QLabel[chip="red"] {{ background: #b3261e; color: white; }}
QToolButton#export {{ border: 0; border-radius: 3px; padding: 3px 2px; color: {muted}; }}
QToolButton#export:hover, QToolButton#export:focus {{ background: {selection}; color: {text}; }}
QToolButton#export::menu-indicator {{ image: none; }}
QToolButton#stop_all {{
    background: #c62828; color: white; font-weight: bold;
    border: 1px solid #8e1c1c; border-radius: 4px; padding: 5px 14px;
}}
QToolButton#stop_all:hover {{ background: #d93636; }}
QToolButton#stop_all:pressed {{ background: #8e1c1c; }}
"""


class Theme(QObject):
    changed = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.choice = "system"
        self.dark = False
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._apply)

    def choose(self, choice: str) -> None:
        self.choice = choice if choice in CHOICES else "system"
        self._apply()

    def colour(self, name: str) -> QColor:
        """One of this module's names, or `#rrggbb`, which is lightened for a dark ground."""
        if name in _COLOURS:
            return QColor(_COLOURS[name][self.dark])
        colour = QColor(name)
        return colour.lighter(135) if self.dark and colour.lightness() < 110 else colour

    @property
    def style_sheet(self) -> str:
        return _STYLE.format(**{name: pair[self.dark] for name, pair in _COLOURS.items()})

    def _apply(self) -> None:
        system_dark = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Dark
        self.dark = system_dark if self.choice == "system" else self.choice == "dark"
        palette = QPalette(self.colour("button"), self.colour("window"))
        for role, name in _PALETTE.items():
            palette.setColor(getattr(QPalette.ColorRole, role), self.colour(name))
        for role in ("WindowText", "Text", "ButtonText", "Highlight", "Accent"):
            palette.setColor(
                QPalette.ColorGroup.Disabled,
                getattr(QPalette.ColorRole, role),
                self.colour("faint"),
            )
        QApplication.setPalette(palette)
        self.changed.emit()
