import { OrbitControls } from "/libraries/orbit-controls.js";
import * as THREE from "/libraries/three.module.js";

const GEOMETRIES = {
  cube: new THREE.BoxGeometry(),
  sphere: new THREE.SphereGeometry(0.5, 32, 16),
  plane: new THREE.PlaneGeometry(),
  text: new THREE.PlaneGeometry(),
};
/** With 1,024 nodes of text at most, these bound a scene's textures to 256 MiB. */
const LABEL = { height: 64, maxWidth: 1024, font: "600 48px Helvetica, Arial, sans-serif" };

/** Draws a scene's nodes with three.js, and only when something has changed. */
export class Stage {
  #scene = new THREE.Scene();
  #root = new THREE.Group();
  #camera = new THREE.PerspectiveCamera(40, 1, 0.05, 5000);
  /** By path: a group that is placed and turned, holding a mesh that is sized. */
  #drawn = new Map();
  #renderer;
  #frame = 0;

  constructor(canvas, signal) {
    try {
      this.#renderer = new THREE.WebGLRenderer({ canvas, antialias: true, alpha: true });
    } catch {
      throw new Error("The view needs WebGL 2, which this browser has turned off.");
    }
    const sun = new THREE.DirectionalLight(0xffffff, 2.2);
    sun.position.set(3, 6, 4);
    this.#scene.add(this.#root, sun, new THREE.HemisphereLight(0xffffff, 0x556070, 1.3));
    this.#camera.position.set(0, 2, 7);
    const orbit = new OrbitControls(this.#camera, canvas);
    orbit.addEventListener("change", () => this.#redraw());
    const sizes = new ResizeObserver(() => this.#resize(canvas));
    sizes.observe(canvas);
    signal.addEventListener("abort", () => {
      cancelAnimationFrame(this.#frame);
      sizes.disconnect();
      orbit.dispose();
      for (const path of this.#drawn.keys()) this.#erase(path);
      for (const geometry of Object.values(GEOMETRIES)) geometry.dispose();
      this.#renderer.dispose();
      this.#renderer.forceContextLoss();
    });
  }

  apply({ whole, nodes }) {
    const kept = new Set(nodes.map(({ path }) => path));
    if (whole) for (const path of this.#drawn.keys()) if (!kept.has(path)) this.#erase(path);
    for (const node of nodes) this.#draw(node);
    for (const [path, { group }] of this.#drawn) {
      const parent = this.#parentOf(path);
      if (group.parent !== parent) parent.add(group);
    }
    this.#redraw();
  }

  /** The nearest node under a pointer, and the point where it is hit. */
  pick({ offsetX, offsetY, target }) {
    const ray = new THREE.Raycaster();
    const point = new THREE.Vector2((2 * offsetX) / target.clientWidth - 1, 1 - (2 * offsetY) / target.clientHeight);
    ray.setFromCamera(point, this.#camera);
    const [hit] = ray.intersectObject(this.#root);
    return hit ? { node: hit.object.name, xyz: hit.point.toArray() } : {};
  }

  #draw({ path, kind, whd, ypr, xyz, color, text }) {
    const look = kind === "text" ? `text ${text}` : kind;
    if (this.#drawn.get(path)?.look !== look) {
      this.#erase(path);
      const mesh = new THREE.Mesh(GEOMETRIES[kind], materialFor(kind, text));
      mesh.name = path;
      this.#drawn.set(path, { look, mesh, group: new THREE.Group().add(mesh) });
    }
    const { mesh, group } = this.#drawn.get(path);
    const [width, height, depth] = whd.map((length) => Math.max(length, 1e-6));
    mesh.scale.set(kind === "text" ? height * mesh.material.userData.aspect : width, height, depth);
    mesh.material.color.set(color);
    group.position.set(...xyz);
    const [yaw, pitch, roll] = ypr;
    group.rotation.set(pitch, yaw, roll, "YXZ");
  }

  #erase(path) {
    const { mesh, group } = this.#drawn.get(path) ?? {};
    group?.removeFromParent();
    mesh?.material.map?.dispose();
    mesh?.material.dispose();
    this.#drawn.delete(path);
  }

  #parentOf(path) {
    for (let end = path.lastIndexOf("/"); end > 0; end = path.lastIndexOf("/", end - 1)) {
      const above = this.#drawn.get(path.slice(0, end));
      if (above) return above.group;
    }
    return this.#root;
  }

  #resize({ clientWidth, clientHeight }) {
    if (clientWidth === 0) return;
    this.#renderer.setPixelRatio(devicePixelRatio);
    this.#renderer.setSize(clientWidth, clientHeight, false);
    this.#camera.aspect = clientWidth / clientHeight;
    this.#camera.updateProjectionMatrix();
    this.#redraw();
  }

  #redraw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#renderer.render(this.#scene, this.#camera);
    });
  }
}

function materialFor(kind, text) {
  if (kind !== "text")
    return new THREE.MeshLambertMaterial({ side: kind === "plane" ? THREE.DoubleSide : THREE.FrontSide });
  const canvas = document.createElement("canvas");
  const pen = canvas.getContext("2d");
  pen.font = LABEL.font;
  const width = Math.ceil(pen.measureText(text).width) + 2;
  [canvas.width, canvas.height] = [Math.min(width, LABEL.maxWidth), LABEL.height];
  Object.assign(pen, { font: LABEL.font, fillStyle: "white", textBaseline: "middle" });
  pen.fillText(text, 1, LABEL.height / 2, canvas.width);
  const map = Object.assign(new THREE.CanvasTexture(canvas), { generateMipmaps: false, minFilter: THREE.LinearFilter });
  const userData = { aspect: width / LABEL.height };
  return new THREE.MeshBasicMaterial({ map, transparent: true, alphaTest: 0.02, side: THREE.DoubleSide, userData });
}
