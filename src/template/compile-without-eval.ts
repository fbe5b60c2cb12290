import jessie from 'subscript/jessie';

export const compileWithoutEval = (expression: string): ((scope: object) => unknown) => jessie(expression);
