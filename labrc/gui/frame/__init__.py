"""The main window around the pages: its layout, menus and messages."""
