/** Text anywhere inside these elements is meant as it stands. */
export const LITERAL_TAGS = ['code', 'pre', 'kbd', 'samp', 'script', 'style', 'textarea'];

interface Braces {
  index: number;
  text: string;
  expression: string;
}

export const findBraces = (text: string): Braces[] =>
  [...text.matchAll(/\{\{([^{}]+)\}\}/g)].map((match) => ({
    index: match.index,
    text: match[0].replace(/\s+/g, ' '),
    expression: match[1]!.trim().replace(/\s+/g, ' '),
  }));

/** What is wrong with a template's text outside `LITERAL_TAGS`, and where in the text. */
export const textMistakes = (text: string): { index: number; message: string }[] =>
  findBraces(text).map(({ index, text, expression }) => ({
    index,
    message: `${text} is not filled in. Write <span :text="${expression}"></span>.`,
  }));
