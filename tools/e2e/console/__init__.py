"""The console suite. Python starts and seeds the server, and the TypeScript files hold the checks."""
