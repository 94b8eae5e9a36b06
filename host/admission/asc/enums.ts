// asc declares these as const enums, which cannot be imported by name, but it does export them.

import * as asc from "assemblyscript/dist/assemblyscript.js";

export const { CommonFlags, DiagnosticCode, ReportMode, SourceKind, Token } = asc;
