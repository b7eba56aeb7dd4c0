import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { defineConfig } from "vite";

const STALE_MS = 3_600_000;

export default defineConfig({
  // Relative addresses, so that fonts and chunks load from under any static prefix.
  base: "./",
  plugins: [
    {
      // Vite lists the licences of bundled scripts only, and the font's must travel with it too.
      name: "font-license",
      generateBundle() {
        const source = readFileSync("node_modules/@fontsource-variable/inter/LICENSE");
        this.emitFile({ type: "asset", fileName: "assets/inter-license.txt", source });
      },
    },
    {
      // Open pages still ask for the chunks of the last build, so those go only later.
      name: "prune",
      writeBundle({ dir }) {
        for (const name of readdirSync(`${dir}/assets`)) {
          const path = `${dir}/assets/${name}`;
          if (Date.now() - statSync(path).mtimeMs > STALE_MS) rmSync(path);
        }
      },
    },
  ],
  build: {
    outDir: "../modality/static",
    emptyOutDir: false,
    // Cornerstone3D is one large chunk, fetched after the first picture is on the screen.
    chunkSizeWarningLimit: 3000,
    // The content security policy allows no data: addresses.
    assetsInlineLimit: 0,
    license: { fileName: "licenses.md" },
    rolldownOptions: {
      input: { console: "src/console.ts", idle: "src/idle.ts", admin: "src/styles/admin.css" },
      // htmx holds an eval that its configuration switches off.
      checks: { eval: false },
      output: {
        // Templates name the entry points, so only what those import carries a hash.
        entryFileNames: "[name].js",
        assetFileNames: ({ names }) =>
          names[0]?.endsWith(".css") ? "[name][extname]" : "assets/[name]-[hash][extname]",
      },
    },
  },
});
