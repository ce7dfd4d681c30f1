// Each script only passes the words to `hawser complete`, so none needs changing when a command does.
import type { SHELLS } from './values';

const SCRIPTS: Record<(typeof SHELLS)[number], string> = {
  bash: `_hawser() {
  # bash splits words at colons, so the line is split again here.
  local line=\${COMP_LINE:0:COMP_POINT} words candidate
  read -a words <<<"$line"
  [[ $line != *' ' || $line == *'\\ ' ]] || words+=('')
  local typed=\${words[\${#words[@]}-1]}
  local last
  IFS= read last <<<"\${2-\${COMP_WORDS[COMP_CWORD]#:}}"
  local kept=\${typed%"$last"}
  COMPREPLY=()
  while IFS= read -r candidate; do
    case $candidate in
      :files) compopt -o default 2>/dev/null; return 0 ;;
      *: | */) compopt -o nospace 2>/dev/null ;;
    esac
    # A name from a host must stay one word, and run nothing.
    candidate=\${candidate#"$kept"}
    [[ -z $candidate ]] || printf -v candidate %q "$candidate"
    [[ $candidate != '\\~'* || $kept != *: ]] || candidate=\${candidate#?}
    COMPREPLY+=("$candidate")
  done < <(hawser complete -- "\${words[@]:1}" 2>/dev/null)
}
complete -F _hawser hawser
`,
  zsh: `#compdef hawser
_hawser() {
  local -a found
  found=(\${(f)"$(hawser complete -- "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  if [[ $found[1] == :files ]]; then
    _files
  else
    compadd -S '' -- \${(M)found:#*[:/]}
    compadd -- \${found:#*[:/]}
  fi
}
if [[ $funcstack[1] == _hawser ]]; then
  _hawser "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
  compdef _hawser hawser
fi
`,
  fish: `function __hawser_complete
    set -l typed (commandline -ct)
    set -l found (hawser complete -- (commandline -opc)[2..-1] (string unescape -- "$typed"; or echo) 2>/dev/null)
    if test "$found[1]" = :files
        __fish_complete_path "$typed"
    else
        string join \\n -- $found
    end
end
complete -c hawser -f -a '(__hawser_complete)'
`,
  elvish: `set edit:completion:arg-completer[hawser] = {|@words|
  hawser complete -- (all $words[1..]) 2>/dev/null | each {|candidate|
    if (eq $candidate :files) { edit:complete-filename $words[-1] } else { put $candidate }
  }
}
`,
  powershell: `Register-ArgumentCompleter -Native -CommandName hawser -ScriptBlock {
  param($typed, $ast, $cursor)
  $words = @($ast.CommandElements | Select-Object -Skip 1 | Where-Object { $_.Extent.EndOffset -lt $cursor } | ForEach-Object { "$_" })
  & hawser complete '--' @words "$typed" 2>$null | Where-Object { $_ -ne ':files' } | ForEach-Object {
    [System.Management.Automation.CompletionResult]::new($_, $_, 'ParameterValue', $_)
  }
}
`,
};

export function printScript(shell: string): number {
  process.stdout.write(Object.entries(SCRIPTS).find(([name]) => name === shell)?.[1] ?? '');
  return 0;
}
