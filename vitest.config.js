import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.js"],
    exclude: ["**/node_modules/**"],
    // A test's first use of a guest compiles it. No test asserts on speed, so these only end a hang.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 60_000, interval: 10 } },
    // Tests run the built package as Node would, since its threads load the same files.
    server: { deps: { external: [/\/dist\//] } },
  },
});
