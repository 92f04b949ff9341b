import { defineConfig } from "vite";

export default defineConfig({
  build: {
    outDir: "../src/cubemill/app/static",
    emptyOutDir: true,
    // The Content-Security-Policy allows no data: URLs.
    assetsInlineLimit: 0,
    license: { fileName: "licenses.md" },
    reportCompressedSize: false,
    // Libraries mark their modules for server-side React, which is not used here.
    rolldownOptions: {
      onLog: (level, log, print) => log.code !== "MODULE_LEVEL_DIRECTIVE" && print(level, log),
    },
  },
  server: { proxy: { "^/(v1|health)": { target: "http://127.0.0.1:8000", changeOrigin: false } } },
});
