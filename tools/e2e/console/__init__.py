"""The data that the console is tested with. The checks themselves are the TypeScript files here."""
