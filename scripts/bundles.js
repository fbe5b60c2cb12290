import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { minify } from 'terser';
import ts from 'typescript';

const FEATURES = [
  'navigate',
  'forms',
  'uploads',
  'inspector',
  'longpoll',
  'editing',
  'persist',
  'transition',
  'reload',
  'interop',
  'mistakes',
];

const ENTRIES = {
  'live-template': 'src/index.ts',
  'live-template.csp': 'src/csp.ts',
  ...Object.fromEntries(FEATURES.map((name) => [`live-template.${name}`, `src/features/${name}.ts`])),
};

/** Each feature is one file beside the bundles, and serves both. */
const featuresApart = {
  name: 'features-apart',
  setup({ onResolve }) {
    onResolve({ filter: /features\/\w+\.ts$/ }, ({ path, kind }) =>
      kind === 'dynamic-import'
        ? { path: `./live-template.${basename(path, '.ts')}.js`, external: true }
        : undefined,
    );
  },
};

const standIn = (file) => readFileSync(new URL(file, import.meta.url), 'utf8');

/** A bundle's copy of a dependency is private, so the parts that we never call stay out. */
const UNUSED = [
  [
    /sprae.directive.(_|class|each|else|event|html|if|portal|ref|scope|spread|style|text|value)\.js$/,
    'export default null',
  ],
  [/sprae.store\.js$/, 'export const _signals = Symbol(), _change = null; export default null'],
  [/sprae.signal\.js$/, 'export {}'],
  // The element has no shadow root, and so no styles of its own.
  [
    /reactive-element.css-tag\.js$/,
    'export const getCompatibleStyle = 0, adoptStyles = 0, CSSResult = 0, css = 0, supportsAdoptingStyleSheets = 0, unsafeCSS = 0',
  ],
  // `Membership` joins through the socket itself.
  [/phoenix.channel\.js$/, 'export default null'],
  // LiveState has no binary frames.
  [/phoenix.serializer\.js$/, standIn('json-serializer.js')],
  [/phoenix.ajax\.js$/, standIn('query-string.js')],
];

/** These serve only phoenix's `Channel` and its fallback to long polling. A bundler cannot drop a class's methods. */
const UNUSED_SOCKET_METHODS = [
  'channel',
  'remove',
  'leaveOpenTopic',
  'connectWithFallback',
  'replaceTransport',
  'getLongPollTransport',
  'cancelFallback',
  'transportName',
  'getSession',
  'storeSession',
  'hasLogger',
  // Our URLs are absolute.
  'protocol',
  // `PatientSocket` has its own.
  'triggerChanError',
];

const parse = (path) => ts.createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true);

function withNullConstant(path, name) {
  const source = parse(path);
  const { initializer } = source.statements
    .flatMap((statement) => statement.declarationList?.declarations ?? [])
    .find((declaration) => declaration.name.text === name);
  return `${source.text.slice(0, initializer.pos)} null${source.text.slice(initializer.end)}`;
}

function withoutMethods(path, names) {
  const source = parse(path);
  const { members } = source.statements.find(ts.isClassDeclaration);
  const kept = members.filter((member) => !names.includes(member.name?.text));
  if (members.length - kept.length !== names.length)
    throw new Error(`${path} lacks one of ${names.join(', ')}.`);
  const body = kept.map((member) => member.getFullText()).join('');
  return source.text.slice(0, members.pos) + body + source.text.slice(members.end);
}

const leaveOutUnused = {
  name: 'leave-out-unused',
  setup({ onLoad, onResolve }) {
    // phoenix's `Socket` imports `LongPoll` for a fallback that we never turn on. Ours is a feature.
    onResolve({ filter: /^\.\/longpoll$/ }, ({ path, importer }) =>
      basename(importer) === 'socket.js' ? { path, namespace: 'unused' } : undefined,
    );
    onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: 'export default null' }));
    // sprae's entry fills the tables that we read. It also exports sprae's own scanner, which ours replaces.
    onResolve({ filter: /^\.\/core\.js$/ }, ({ path, importer }) =>
      basename(importer) === 'sprae.js' ? { path, namespace: 'no-scanner' } : undefined,
    );
    onLoad({ filter: /./, namespace: 'no-scanner' }, () => ({
      contents: `export * from './core.js'; export const start = null; export default () => {}`,
      resolveDir: 'node_modules/sprae',
    }));
    onLoad({ filter: /phoenix.socket\.js$/ }, ({ path }) => ({
      // We pass no logger, so the minifier may drop the messages for one.
      contents: withoutMethods(path, UNUSED_SOCKET_METHODS).replaceAll('this.hasLogger()', 'false'),
    }));
    onLoad({ filter: /phoenix.connection\.js$/ }, ({ path }) => ({
      contents: withoutMethods(path, ['carried']),
    }));
    // This `dir` runs a directive on sprae's signals. Ours run on watchers.
    onLoad({ filter: /sprae.sprae\.js$/ }, ({ path }) => ({ contents: withNullConstant(path, 'dir') }));
    for (const [filter, contents] of UNUSED) onLoad({ filter }, () => ({ contents }));
  },
};

function writeLicences(inputs) {
  const packages = new Set(
    inputs.flatMap((path) => /node_modules\/((@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? []),
  );
  const notices = [...packages].sort().map((name) => {
    const file = readdirSync(`node_modules/${name}`).find((entry) => /^licen[cs]e/i.test(entry));
    return `# ${name}\n\n${readFileSync(`node_modules/${name}/${file}`, 'utf8')}`;
  });
  writeFileSync('dist/LICENSES.txt', notices.join('\n\n'));
}

/**
 * The script that `serve --watch` adds to pages. It is no module, so that it runs before the bundle, and its name
 * keeps it from being served as a bundle.
 */
const buildWatchScript = () =>
  build({
    entryPoints: ['src/features/watch.ts'],
    outdir: 'dist',
    bundle: true,
    minify: true,
    format: 'iife',
    target: 'es2022',
  });

export async function buildBundles() {
  await buildWatchScript();
  const { outputFiles, metafile } = await build({
    entryPoints: ENTRIES,
    outdir: 'dist',
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    define: { IS_BUNDLE: 'true' },
    legalComments: 'none',
    plugins: [featuresApart, leaveOutUnused],
    // Its sources, which unlike its build are separate modules.
    alias: { phoenix: './node_modules/phoenix/assets/js/phoenix/index.js' },
    metafile: true,
    write: false,
  });
  writeLicences(Object.keys(metafile.inputs));
  for (const { path, text } of outputFiles) {
    const { code } = await minify(text, {
      module: true,
      ecma: 2022,
      compress: { passes: 3 },
      format: { preamble: '/*! live-template-kit, MIT. See LICENSES.txt */' },
    });
    writeFileSync(path, code);
    writeFileSync(`${path}.gz`, gzipSync(code, { level: 9 }));
    writeFileSync(`${path}.br`, brotliCompressSync(code));
  }
}
