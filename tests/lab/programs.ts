// Programs for sessions to run, and ways to check what they printed.

/** Prints 1, 2, 3 ... one a line, for ever or up to `last`. */
export function counter({ last = Number.MAX_SAFE_INTEGER, perTick = 5 } = {}) {
  const script = `let n = 0; const t = setInterval(() => { for (let i = 0; i < ${perTick}; i++) { if (n === ${last}) return clearInterval(t); console.log('#' + ++n + ';'); } }, 10)`;
  return [process.execPath, '-e', script];
}

export function numbersIn(text) {
  return [...text.matchAll(/#(\d+);/g)].map((match) => Number(match[1]));
}

/** The first place where the numbers do not go up by one from `first`, or undefined. */
export function firstBreak(numbers, first = 1) {
  const at = numbers.findIndex((number, index) => number !== first + index);
  return at < 0 ? undefined : `${numbers[at]} where ${first + at} was due`;
}

/** Writes every byte typed into it to a file, untouched. `preface` is printed first. */
export function keyLogger(file, preface = '') {
  return ['sh', '-c', `stty raw -echo; printf '${preface}ready'; exec cat > "$0"`, file];
}

/** A client's raw output without the status line's drawing, which repeats the row beneath it when it goes. */
export function withoutStatusLines(text) {
  return text.replace(/\x1b\[4l\x1b\[\?7l[\s\S]*?\x1b\[\?7h\x1b\[[\d;]+[GH]\x1b\[0m/g, '');
}
