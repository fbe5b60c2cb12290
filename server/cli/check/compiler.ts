import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdtemp, readFile, realpath, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { importPeer } from '../../peer.ts';

const PROGRAM_FILE = 'templates.ts';

const ownFile = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

/** The user's tsconfig.json is not read. Like `serve`, this goes by the imports alone. */
const configFor = (nodeTypes: string | undefined): object => ({
  files: [PROGRAM_FILE],
  compilerOptions: {
    target: 'esnext',
    lib: ['esnext', 'dom', 'dom.iterable', 'dom.asynciterable'],
    types: nodeTypes ? ['node'] : [],
    typeRoots: nodeTypes ? [dirname(nodeTypes)] : [],
    module: 'preserve',
    moduleResolution: 'bundler',
    allowImportingTsExtensions: true,
    allowJs: true,
    checkJs: true,
    jsx: 'preserve',
    strict: true,
    skipLibCheck: true,
    noEmit: true,
    noErrorTruncation: true,
    paths: {
      'live-template-kit/server': [ownFile('../../index.d.ts')],
      'live-template-kit/postgres': [ownFile('../../postgres/index.d.ts')],
      'live-template-kit/redis': [ownFile('../../redis/index.d.ts')],
      probes: [ownFile('probes.d.ts')],
    },
  },
});

/** The folder of a package in the channels file's project, or else of one that is installed beside us. */
function findPackage(name: string, channelsFile: string): string {
  const paths = [dirname(resolve(channelsFile)), process.cwd(), ownFile('.')];
  return dirname(createRequire(import.meta.url).resolve(`${name}/package.json`, { paths }));
}

async function findCompiler(channelsFile: string): Promise<string> {
  const folder = findPackage('typescript', channelsFile);
  const { bin } = JSON.parse(await readFile(join(folder, 'package.json'), 'utf8')) as {
    bin: Record<string, string>;
  };
  return join(folder, bin.tsc ?? Object.values(bin)[0]!);
}

function findNodeTypes(channelsFile: string): string | undefined {
  try {
    return findPackage('@types/node', channelsFile);
  } catch {
    // What comes from Node is then `any`.
    return undefined;
  }
}

function run(compiler: string, folder: string): Promise<string> {
  const args = [compiler, '--project', '.', '--pretty', 'false', '--listFiles'];
  return new Promise((done, fail) => {
    const child = execFile(
      process.execPath,
      args,
      { cwd: folder, maxBuffer: Infinity },
      (error, output, errors) => {
        process.off('SIGINT', stop).off('SIGTERM', stop);
        if (error?.signal) fail(new Error(`The check was stopped by ${error.signal}.`));
        else done(output + errors);
      },
    );
    // Ending tsc first lets the caller remove its folder.
    const stop = (signal: NodeJS.Signals): void => void child.kill(signal);
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
}

interface Diagnostic {
  /** An absolute path. */
  file: string;
  line: number;
  code: number;
  message: string;
}

export interface Compilation {
  output: string;
  diagnostics: Diagnostic[];
  /** The channels file, and the user's files that it imports. */
  sources: string[];
}

/** Type-checks a generated program in a temporary folder. Nothing is run, and nothing is left behind. */
export async function compile(program: string, channelsFile: string): Promise<Compilation> {
  const compiler = await importPeer('--save-dev typescript', 'check', () => findCompiler(channelsFile));
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'live-template-check-')));
  try {
    await writeFile(join(folder, 'tsconfig.json'), JSON.stringify(configFor(findNodeTypes(channelsFile))));
    await writeFile(join(folder, PROGRAM_FILE), program);
    return parseOutput(await run(compiler, folder), folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

function parseOutput(output: string, folder: string): Compilation {
  const diagnostics = [...output.matchAll(/^(\S.*?)\((\d+),\d+\): error TS(\d+): (.*)/gm)].map(
    ([, file, line, code, message]) => ({
      file: resolve(folder, file!),
      line: Number(line),
      code: Number(code),
      message: message!,
    }),
  );
  const sources = output
    .split(/\r?\n/)
    .filter((line) => isAbsolute(line) && !line.includes('/node_modules/') && existsSync(line))
    .map((line) => resolve(line))
    .filter(
      (file) =>
        !file.startsWith(ownFile('../../..')) &&
        !file.startsWith(folder) &&
        !/lib\.[\w.]+\.d\.ts$/.test(file),
    );
  return { output, diagnostics, sources };
}
