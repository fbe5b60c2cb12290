import { setTimeout as sleep } from 'node:timers/promises';

const PIECE_MS = Number(process.env.ASSISTANT_PIECE_MS ?? 40);

export const answerTo = (question: string): string => `${question.replace(/^/gm, '> ')}

I am a stand-in for a model, so every question gets the same answer: **how this text reaches you**.

1. A *task* on the server reads the model, piece by piece.
2. Only the new end of the text crosses the wire.
3. This page renders the Markdown, and sanitizes it.

\`\`\`js
task('answer', async ({ signal, update }) => {
  for await (const piece of model(question, signal))
    await update(({ state }) => (state.answer += piece));
});
\`\`\`

## Things to try

| While I write | What happens |
| --- | --- |
| Press **Stop** | The task ends, and the text so far stays |
| Scroll up | The view holds still, and older messages load |
| Lose the connection | I go on, and you get the rest when you are back |

To use a real model, replace \`model.ts\` with a function that yields its text. Pass the \`signal\` on to it, so that Stop ends the request too. 🌱
`;

/** Yields the answer a word at a time, as a model's streaming API would. */
export async function* model(question: string, signal: AbortSignal): AsyncGenerator<string> {
  for (const word of answerTo(question).split(/(?<=\s)(?=\S)/)) {
    yield await sleep(PIECE_MS, word, { signal });
  }
}
