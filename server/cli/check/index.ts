import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { importPeer } from '../../peer.ts';
import { defaultPlaces, findPages, isFolder, isPage } from './find-pages.ts';
import { Verdicts } from './names.ts';
import { Page } from './page.ts';
import { Program } from './program.ts';
import { Scripts } from './scripts.ts';
import { checkSyntax } from './syntax.ts';
import { Template } from './template.ts';
import { prepareTypeCheck } from './types.ts';
import { count } from './words.ts';

/** The first argument is the channels file, unless it is a page or a folder. */
function parseFiles(args: string[]): { channelsFile?: string; files: string[] } {
  const [first, ...rest] = parseArgs({ args, allowPositionals: true }).positionals;
  if (first === undefined) throw new Error('check takes a channels file: live-template check channels.ts');
  if (!existsSync(first)) throw new Error(`There is no file ${first}. Check the path.`);
  const channelsFile = isPage(first) || isFolder(first) ? undefined : first;
  if (channelsFile && !/\.[cm]?[jt]sx?$/.test(channelsFile))
    throw new Error(`${first} is not a .ts or .js file. For another kind of server, name only the pages.`);
  const places = channelsFile ? rest : [first, ...rest];
  const files = findPages(places.length ? places : defaultPlaces(first));
  if (files.length) return { channelsFile, files };
  const where = places.length ? `in ${places.join(' or ')}` : `beside ${first} or in public/`;
  throw new Error(`There is no HTML page ${where}. Name the pages or their folder.`);
}

/** Checks the pages' templates, and prints what it finds. The exit code is 1 if that is a mistake. */
export async function check(args: string[]): Promise<void> {
  const { channelsFile, files } = parseFiles(args);
  const parser = await importPeer('--save-dev parse5', 'check', () => import('parse5'));
  const program = channelsFile === undefined ? undefined : new Program(channelsFile);
  let templateCount = 0;

  const checks = files.map((file) => {
    const page = new Page(file, parser);
    const scripts = new Scripts(page);
    const verdicts = new Verdicts();
    const templates = page.tags
      .filter(({ name }) => name === 'live-template')
      .map((tag) => new Template(page, tag));
    templateCount += templates.length;
    for (const template of templates) checkSyntax(template, scripts);
    const typeChecks = templates.map(
      (template) => program && prepareTypeCheck(template, scripts, verdicts, program),
    );
    return { page, verdicts, typeChecks };
  });

  const doubts = await program?.run();
  for (const { page, verdicts, typeChecks } of checks) {
    for (const typeCheck of typeChecks) typeCheck?.(doubts!);
    verdicts.reportTo(page);
  }

  const mistakes = checks.flatMap(({ page }) => page.mistakes);
  const notes = checks.flatMap(({ page }) => page.notes);
  if (doubts?.note) notes.push(doubts.note);
  if (!program) notes.push('Note: No channels file was named, so the pages are checked for syntax alone.');
  const found = mistakes.length ? count(mistakes.length, 'mistake') : 'No mistakes';
  const summary = `${found} in ${count(templateCount, 'template')} on ${count(files.length, 'page')}.`;
  console.log([...mistakes, ...notes, summary].join('\n'));
  if (mistakes.length) process.exitCode = 1;
}
