/** For dependency-cruiser, which `npm run circles` runs. */
export default {
  forbidden: [
    { name: 'import-circle', severity: 'error', from: {}, to: { circular: true } },
    // An import that is not followed could hide a circle.
    { name: 'unresolved-import', severity: 'error', from: {}, to: { couldNotResolve: true, path: '^\\.' } },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    // Reads the sources as written, so that imports of types count.
    tsPreCompilationDeps: true,
  },
};
