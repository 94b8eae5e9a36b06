import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // The first test of a changed service compiles it.
    testTimeout: 120_000,
    // Tests do not import the services, so watch mode must be told of them.
    forceRerunTriggers: ["**/services/**", "**/package.json", "**/vitest.config.*"],
  },
});
