export const STYLE = `:root {
  color-scheme: light dark;
  --text: #1c2128; --faint: #57606a; --line: #d8dee4; --tint: #f4f6f8; --link: #0b5cad; --page: #fff;
}
@media (prefers-color-scheme: dark) {
  :root { --text: #e6eaef; --faint: #9da7b3; --line: #363d47; --tint: #1c222b; --link: #79b8ff; --page: #11151b; }
}
body { margin: 0; background: var(--page); color: var(--text); font: 16px/1.55 system-ui, sans-serif; }
header, main { max-width: 60rem; margin: 0 auto; padding: 1rem 1.25rem; }
header { display: flex; justify-content: space-between; gap: 1rem; border-bottom: 1px solid var(--line); }
h1, h3, p, a { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; }
h3 { margin: 0 0 0.5rem; }
h4 { margin: 1rem 0 0.25rem; }
a { color: var(--link); }
td a { overflow-wrap: normal; }
code { font: 0.92em ui-monospace, monospace; }
section { margin: 1rem 0; padding: 1rem; border: 1px solid var(--line); border-radius: 6px; }
section:target { border-color: var(--link); }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.25rem 1rem; margin: 0.5rem 0; }
dt, th, .faint { color: var(--faint); }
dd, td p { margin: 0; }
.scrolls { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 0.4rem 1rem 0.4rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
th { font-size: 0.85em; font-weight: 600; }
.method { padding: 0.1rem 0.4rem; border-radius: 4px; background: var(--tint); font-weight: 600; }
`;
