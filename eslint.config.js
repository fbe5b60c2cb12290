import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Imports run one way; docs/architecture.md has the picture. */
const mayNotImport = (files, folders) => ({
  files,
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          { regex: `^\\..*/(${folders})/`, message: 'Imports run one way. See docs/architecture.md.' },
        ],
      },
    ],
  },
});

export default typescript.config(
  { ignores: ['dist', '**/node_modules', '.data', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.browser, ...globals.node } } },
  { files: ['test/browser/**'], languageOptions: { globals: globals.mocha } },
  { files: ['**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['src/**/*.ts', 'server/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-module-boundary-types': 'error' },
  },
  mayNotImport(['src/protocol/**'], 'client|state|template|element|server'),
  mayNotImport(['src/client/**'], 'state|template|element|server'),
  mayNotImport(['src/state/**'], 'client|template|element|server'),
  mayNotImport(['src/template/**'], 'element|server'),
  mayNotImport(['src/element/**', 'src/features/**', 'src/bindings/**'], 'server'),
  mayNotImport(
    ['server/{common,state}/**'],
    'client|template|element|core|features|http|cli|postgres|redis|testing',
  ),
  mayNotImport(['server/core/**'], 'client|template|element|http|cli|features|postgres|redis|testing'),
  mayNotImport(
    ['server/{postgres,redis}/**', 'server/features/!(prerender)/**'],
    'client|template|element|http|cli|testing|prerender',
  ),
  mayNotImport(['server/http/**', 'server/*.ts'], 'client|template|element|cli|postgres|redis|testing'),
);
