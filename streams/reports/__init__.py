"""Results as files: tables that a spreadsheet can open safely, and pages that need no network."""
