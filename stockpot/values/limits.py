"""The limits that users can meet. Each refusal names the one it is about."""

MIB = 1024 * 1024

RECIPE_BYTES = 2 * MIB
RECIPE_NODES = 5_000
BODY_DEPTH = 8
CALL_DEPTH = 16
FOREACH_ITEMS = 100_000
ROUNDS = 1_000
CALLS_A_ROUND = 128
TOOLS = 512
JSON_DEPTH = 100
JSON_PARTS = 500_000  # lists and objects, which take a hundred times more room in memory than as text
VALUE_BYTES = 16 * MIB
GATHERED_BYTES = 64 * MIB
PART_BYTES = 32  # what each list and object adds to that
FILE_BYTES = 1024 * MIB

CONNECTOR_BYTES = 64 * MIB
CONNECTOR_SPEC_BYTES = 256 * MIB  # what is stored of it, where each operation has its own copy of a shared schema
CONNECTOR_MEMORY = 2048 * MIB
CONNECTOR_SECONDS = 120

SQL_MEMORY = 2048 * MIB
SQL_DISK = 4096 * MIB
TABLE_IN_MEMORY_BYTES = 128 * MIB

SHELL_STREAM_BYTES = 6 * MIB
SHELL_WORD_BYTES = 120 * 1024  # Linux takes 128 KiB
SHELL_FILES = 1_000

# Expressions and schema checks run inside workflow code, which should not hold a worker for more than a second or two.
EXPRESSION_STEPS = 8_000_000
EXPRESSION_BYTES = 64 * MIB
SCHEMA_STEPS = 50_000

LOG_LINES = 200
LOG_LINE_CHARS = 2_000
UNSCRUBBED_LINE_CHARS = 50 * LOG_LINE_CHARS  # so that a secret at the edge of what is shown is whole for scrubbing
MESSAGE_CHARS = 4_000
DETAILS_BYTES = 16 * 1024
EVENT_KEY_CHARS = 500
